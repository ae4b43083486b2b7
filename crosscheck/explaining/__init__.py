"""Why a period fails, in words."""
