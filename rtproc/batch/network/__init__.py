"""What the jobs over many stations share: their sources, tracking, and the task runner."""
