"""What a system is: its equations, region and files."""
