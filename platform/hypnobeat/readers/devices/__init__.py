"""What devices and scoring programs write in layouts of their own, each recognised by its content."""
