package core

import (
	"slices"

	"golang.org/x/crypto/ssh"
)

// sshAlgorithms is what both ends negotiate. The library's defaults include SHA-1,
// and so does its list of secure MACs. Larger Diffie-Hellman groups are left out,
// since anybody could make the head compute them before logging in.
func sshAlgorithms() ssh.Config {
	return ssh.Config{
		KeyExchanges: []string{
			ssh.KeyExchangeMLKEM768X25519, ssh.KeyExchangeCurve25519,
			ssh.KeyExchangeECDHP256, ssh.KeyExchangeECDHP384, ssh.KeyExchangeECDHP521, ssh.KeyExchangeDH14SHA256,
		},
		Ciphers: ssh.SupportedAlgorithms().Ciphers,
		MACs:    []string{ssh.HMACSHA256ETM, ssh.HMACSHA512ETM, ssh.HMACSHA256, ssh.HMACSHA512},
	}
}

// withoutSHA1 restricts RSA keys to SHA-2 signatures, and drops those that cannot
// make one. The library would otherwise fall back to SHA-1 when a server asks.
func withoutSHA1(signers []ssh.Signer) []ssh.Signer {
	var kept []ssh.Signer
	for _, signer := range signers {
		if kind := signer.PublicKey().Type(); kind != ssh.KeyAlgoRSA && kind != ssh.CertAlgoRSAv01 {
			kept = append(kept, signer)
			continue
		}
		choosing, ok := signer.(ssh.AlgorithmSigner)
		if !ok {
			continue
		}
		algorithms := []string{ssh.KeyAlgoRSASHA256, ssh.KeyAlgoRSASHA512}
		if limited, ok := signer.(ssh.MultiAlgorithmSigner); ok {
			algorithms = slices.DeleteFunc(algorithms, func(name string) bool { return !slices.Contains(limited.Algorithms(), name) })
		}
		if restricted, err := ssh.NewSignerWithAlgorithms(choosing, algorithms); err == nil {
			kept = append(kept, restricted)
		}
	}
	return kept
}
