package core

// SetCluster makes the router share its nodes and events. It must come before
// the first connection is attached.
func (r *Router) SetCluster(c Cluster) { r.cluster = c }
