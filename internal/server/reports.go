package server

// reportRoutes answer questions that span entries.
func (s *Server) reportRoutes() []route { return nil }
