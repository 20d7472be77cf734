"""Growing files and standard input as a source of the daemon, with a local file in place of Kafka."""
