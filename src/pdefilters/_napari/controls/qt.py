"""Names that qtpy provides for every binding but does not declare to type checkers."""

from typing import Any

from qtpy import QtCore, compat

Signal: Any = vars(QtCore)["Signal"]
isalive: Any = compat.isalive
