"""A Kubernetes operator that places services and routes requests across edge sites."""
