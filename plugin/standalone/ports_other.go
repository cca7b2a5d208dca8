//go:build !linux

package standalone

func takeUpLowPorts() {}
