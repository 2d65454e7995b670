remove_lipids = None
