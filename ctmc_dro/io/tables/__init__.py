"""Any table that a user has, as columns: bytes → cells → what each cell may mean → one long table."""
