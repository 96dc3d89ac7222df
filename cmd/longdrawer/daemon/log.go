package daemon

import (
	"io"
	"log/slog"

	"gopkg.in/natefinch/lumberjack.v2"
)

const (
	logMiB     = 5
	logBackups = 3
)

// openLog writes JSON lines to the state folder, and text to the console if there is one.
func (d *daemon) openLog(console io.Writer) {
	file := &lumberjack.Logger{Filename: d.dir.Log(), MaxSize: logMiB, MaxBackups: logBackups}
	d.onClose(file.Close)
	level := &slog.HandlerOptions{Level: d.config.LogLevel}
	handlers := []slog.Handler{slog.NewJSONHandler(file, level)}
	if console != nil {
		handlers = append(handlers, slog.NewTextHandler(console, level))
	}
	d.log = slog.New(slog.NewMultiHandler(handlers...))
	slog.SetDefault(d.log) // for libraries that use package log
}
