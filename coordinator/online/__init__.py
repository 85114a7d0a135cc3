"""Online control of a microgrid, with no forecast: Shi's drift-plus-penalty method."""
