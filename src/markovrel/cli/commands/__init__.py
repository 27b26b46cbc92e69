"""The commands. Each module registers its own on the app, and imports heavy things late."""
