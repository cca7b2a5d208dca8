package test

import (
	"fmt"
	"maps"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/authority/authority/internal/testkit"
)

// This file does with the Kubernetes manifest's probes and Services what a cluster would do, and podman does not.

func manifestText(t *testing.T) string {
	return testkit.ReadFile(t, testkit.Root()+"/examples/kubernetes/authority.yaml")
}

type kubeDeployment struct {
	Spec struct {
		Template struct {
			Metadata struct{ Labels map[string]string }
			Spec     struct{ Containers []kubeContainer }
		}
	}
}

type kubeContainer struct {
	Ports []struct {
		Name, Protocol string
		Number         int `yaml:"containerPort"`
	}
	Startup   *kubeProbe `yaml:"startupProbe"`
	Liveness  *kubeProbe `yaml:"livenessProbe"`
	Readiness *kubeProbe `yaml:"readinessProbe"`
}

type kubeProbe struct {
	Get struct {
		Path string
		Port int
	} `yaml:"httpGet"`
}

type kubeService struct {
	Spec struct {
		Selector map[string]string
		Ports    []struct {
			Protocol string
			Target   string `yaml:"targetPort"`
		}
	}
}

func kubeObject[T kubeDeployment | kubeService](t *testing.T, kind, name string) (object T) {
	for document := range strings.SplitSeq(manifestText(t), "---\n") {
		if strings.Contains(document, fmt.Sprintf("kind: %s\nmetadata:\n  name: %s\n", kind, name)) {
			check(t, yaml.Unmarshal([]byte(document), &object))
			return object
		}
	}
	t.Fatalf("the manifest has no %s %s", kind, name)
	return object
}

// expectProbesAndServices takes the name of a Deployment and its Service, and the address of one of the pods.
// Once its probes pass, the pod must answer at each of the Service's ports without delay.
func expectProbesAndServices(t *testing.T, name, pod string) {
	template := kubeObject[kubeDeployment](t, "Deployment", name).Spec.Template
	container := template.Spec.Containers[0]
	if container.Liveness == nil || container.Readiness == nil {
		t.Fatalf("%s lacks a probe", name)
	}
	for _, probe := range []*kubeProbe{container.Startup, container.Liveness, container.Readiness} {
		if probe != nil {
			awaitHTTP(t, pod, probe.Get.Port, probe.Get.Path)
		}
	}

	ports := map[string]int{}
	for _, port := range container.Ports {
		ports[port.Name+port.Protocol] = port.Number
	}
	awaitHTTP(t, pod, ports["metrics"], "/metrics")
	service := kubeObject[kubeService](t, "Service", name).Spec
	if !maps.Equal(service.Selector, template.Metadata.Labels) || len(service.Ports) != 2 {
		t.Fatalf("the Service %s is %+v", name, service)
	}
	for _, port := range service.Ports {
		c := clientOfPod(t, pod, ports[port.Target+port.Protocol])
		if port.Protocol == "TCP" {
			c = c.tcp()
		}
		contains(t, c.says("www.example.org A +do"), "RRSIG")
	}
}

// awaitHTTP also waits for the port to open.
func awaitHTTP(t *testing.T, host string, port int, path string) {
	t.Helper()
	address := net.JoinHostPort(host, strconv.Itoa(port))
	eventually(t, address+path+" gives 200", func() bool {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return false
		}
		conn.Close()
		status, _ := httpGet(t, "http://"+address+path)
		return status == http.StatusOK
	})
}
