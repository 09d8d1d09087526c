package worker

// Drain lets a test begin to stop a worker that it does not serve.
func (w *Worker) Drain() { w.drain() }
