"""Whether stored rows can be believed: replaying a case, and verifying a study."""
