// Empty does nothing. The benchmarks hold a helper call against its start.
package main

func main() {}
