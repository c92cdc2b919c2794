"""The mathematics: arrays in, arrays out. Nothing here schedules, stores or prints."""
