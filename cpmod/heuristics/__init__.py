"""Ways to find schedules. None of them proves anything."""
