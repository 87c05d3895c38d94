"""What the File menu offers: opening, saving and samples."""
