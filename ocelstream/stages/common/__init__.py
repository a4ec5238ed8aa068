"""What the stages are made of. No module here is a stage."""
