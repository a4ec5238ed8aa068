"""Records to and from other libraries' objects. Each library is imported when it is first used."""
