"""Numbers that describe objects. Tables have one row per object id, and row 0 for void."""
