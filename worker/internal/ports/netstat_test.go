package ports

import "testing"

func TestListenersAreFoundInNetstatsFormats(t *testing.T) {
	for line, want := range map[string]string{
		"tcp4       0      0  127.0.0.1.3000         *.*                    LISTEN":      "127.0.0.1:3000",
		"tcp6       0      0  ::1.5173               *.*                    LISTEN":      "[::1]:5173",
		"tcp4       0      0  *.22                   *.*                    LISTEN":      "0.0.0.0:22",
		"tcp46      0      0  *.8080                 *.*                    LISTEN":      "[::]:8080",
		"  TCP    0.0.0.0:135            0.0.0.0:0              ABH\x99REN\r\n":          "0.0.0.0:135",
		"  TCP    [::1]:5173             [::]:0                 LISTENING\r\n":           "[::1]:5173",
		"tcp4       0      0  127.0.0.1.3000         127.0.0.1.50000        ESTABLISHED": "",
		"tcp4       0      0  *.*                    *.*                    CLOSED":      "",
		"udp4       0      0  *.5353                 *.*":                                "",
		"": "",
	} {
		address, listening := parseNetstatLine(line)
		if listening != (want != "") || listening && address.String() != want {
			t.Errorf("%q: got %s, %t; want %q", line, address, listening, want)
		}
	}
}
