"""What a benchmark or a sweep gives, as typed records; and the reading of saved ones."""
