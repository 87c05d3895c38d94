"""What several filters share. No filter lives here."""
