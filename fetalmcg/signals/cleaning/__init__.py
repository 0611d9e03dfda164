"""The cleaning stage: filters, bad channels, missing samples and the room's field."""
