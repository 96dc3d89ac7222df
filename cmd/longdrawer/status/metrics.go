package status

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// Metrics serves each new report in Prometheus's format, with the process's own figures. It shows no file name.
func Metrics(report func() Report) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collector(report))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}

type collector func() Report

// Describe is silent, since which metrics there are changes with the fleet.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	r := c()
	send := func(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("longdrawer_"+name, help, nil, labels), kind, value)
	}
	gauge := func(name, help string, value float64, labels prometheus.Labels) {
		send(prometheus.GaugeValue, name, help, value, labels)
	}
	gauge("safe", "1 if other machines have confirmed that they hold the whole drawer.", one(r.Safe), nil)
	gauge("unconfirmed_changes", "Changes that no other machine has confirmed.", float64(r.Unconfirmed), nil)
	gauge("missing_changes", "Changes known to exist that are not whole here.", float64(r.Missing), nil)
	gauge("conflicts", "Conflict copies in the drawer.", float64(r.Conflicts), nil)
	gauge("free_bytes", "Room for content on the disk of the state folder.", float64(r.Free), nil)
	gauge("transfers", "Transfers under way.", float64(len(r.Transfers)), nil)
	send(prometheus.CounterValue, "stored_bytes_total", "Content stored since the daemon started, from here or from peers.", float64(r.Stored), nil)
	for _, m := range r.Machines {
		machine := prometheus.Labels{"machine": m.Name, "id": m.ID.Short()}
		gauge("machine_linked", "1 if there is a direct link to the machine.", one(m.Route == Direct), machine)
		gauge("machine_behind_changes", "Changes here that the machine has not confirmed.", float64(m.Behind), machine)
		if m.State != NotReporting {
			gauge("machine_confirmed_timestamp_seconds", "When the machine last said what it holds.", float64(m.Confirmed.Unix()), machine)
		}
	}
	kinds := map[string]float64{}
	for _, w := range r.Warnings {
		kinds[w.Kind]++
	}
	for kind, count := range kinds {
		gauge("warnings", "Warnings in the status, by kind.", count, prometheus.Labels{"kind": kind})
	}
}

func one(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
