"""The napari plugin. `napari.yaml` names the entry points."""
