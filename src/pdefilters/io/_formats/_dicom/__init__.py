"""DICOM series and multi-frame files, through pydicom."""
