"""The cluster as controllers read it: sites, nodes, paths and batteries. Nothing here changes in a pass."""
