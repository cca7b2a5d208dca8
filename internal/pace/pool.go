package pace

import "sync"

// Pool runs jobs in the order of their coming, and so many at once. A job that waits costs no goroutine.
type Pool struct {
	mu   sync.Mutex
	jobs []func()
	// free counts the goroutines that it may still start.
	free int
}

// NewPool returns one that runs so many at once.
func NewPool(size int) *Pool { return &Pool{free: size} }

// Go does not wait for the job.
func (p *Pool) Go(job func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.jobs = append(p.jobs, job)
	if p.free > 0 {
		p.free--
		go p.work()
	}
}

func (p *Pool) work() {
	for job := p.take(); job != nil; job = p.take() {
		job()
	}
}

// take returns nil for a goroutine that is to end.
func (p *Pool) take() (job func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.jobs) == 0 {
		p.jobs, p.free = nil, p.free+1
		return nil
	}
	job, p.jobs[0], p.jobs = p.jobs[0], nil, p.jobs[1:]
	return job
}
