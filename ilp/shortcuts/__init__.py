"""What the ILP engine does around the formulations unless it is plain."""
