// A TLS 1.2 peer on mbedTLS that knows only the static ECDH suite. It echoes one message on descriptor 3.
// Usage: peer client|server FRAGMENT_CODE, in the folder of an iso2 hierarchy.
#include <mbedtls/ctr_drbg.h>
#include <mbedtls/entropy.h>
#include <mbedtls/net_sockets.h>
#include <mbedtls/ssl.h>
#include <stdio.h>
#include <stdlib.h>

static int check(int result, const char *what) {
	if (result < 0) {
		printf("%s: -0x%04x\n", what, -result);
		exit(1);
	}
	return result;
}

int main(int argc, char **argv) {
	static const int suites[] = {MBEDTLS_TLS_ECDH_ECDSA_WITH_AES_128_CBC_SHA256, 0};
	static mbedtls_ssl_context ssl;
	static mbedtls_ssl_config config;
	static mbedtls_x509_crt chain;
	static mbedtls_pk_context key;
	static unsigned char data[4096];
	mbedtls_entropy_context entropy;
	mbedtls_ctr_drbg_context random;
	mbedtls_net_context link = {3};
	int server = argv[1][0] == 's';

	mbedtls_entropy_init(&entropy);
	mbedtls_ctr_drbg_init(&random);
	check(mbedtls_ctr_drbg_seed(&random, mbedtls_entropy_func, &entropy, NULL, 0), "seed");
	check(mbedtls_ssl_config_defaults(&config, server, MBEDTLS_SSL_TRANSPORT_STREAM, MBEDTLS_SSL_PRESET_DEFAULT), "defaults");
	mbedtls_ssl_conf_rng(&config, mbedtls_ctr_drbg_random, &random);
	mbedtls_ssl_conf_ciphersuites(&config, suites);
	check(mbedtls_x509_crt_parse_file(&chain, server ? "secc.pem" : "v2g-root.pem"), "certificates");
	if (server) {
		check(mbedtls_pk_parse_keyfile(&key, "secc.key", NULL), "key");
		check(mbedtls_ssl_conf_own_cert(&config, &chain, &key), "own chain");
	} else {
		mbedtls_ssl_conf_ca_chain(&config, &chain, NULL);
		check(mbedtls_ssl_conf_max_frag_len(&config, atoi(argv[2])), "fragment length");
	}
	check(mbedtls_ssl_setup(&ssl, &config), "setup");
	if (!server)
		check(mbedtls_ssl_set_hostname(&ssl, NULL), "no host name");
	mbedtls_ssl_set_bio(&ssl, &link, mbedtls_net_send, mbedtls_net_recv, NULL);
	check(mbedtls_ssl_handshake(&ssl), "handshake");
	check(mbedtls_ssl_write(&ssl, data, check(mbedtls_ssl_read(&ssl, data, sizeof data), "read")), "write");
	return 0;
}
