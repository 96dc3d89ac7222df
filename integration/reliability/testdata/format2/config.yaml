history: forever

