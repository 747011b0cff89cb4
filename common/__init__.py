"""What any folder may need and that is not about control: errors, threads, signals and settings. Internal."""
