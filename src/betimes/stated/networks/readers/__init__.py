"""Networks and trip tables from files, frames and graphs."""
