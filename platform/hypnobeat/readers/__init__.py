"""Reading recordings. Every cohort and file format ends in one `Night` type."""
