package trust

// PublishCertificate puts the grants that admit this machine in the ledger, unless they are there. A Successor needs
// it, because the identity that admitted it writes nothing more.
func (f *Fleet) PublishCertificate() error { return f.roster.Publish(f.View().Chain(f.Self())...) }
