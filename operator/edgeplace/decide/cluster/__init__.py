"""The cluster as the solvers need it: sites, paths, room, and where a pod may go."""
