"""Long, resumable studies that write the pages of measured figures under docs/."""
