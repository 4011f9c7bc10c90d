"""File formats, which know nothing of any cohort."""
