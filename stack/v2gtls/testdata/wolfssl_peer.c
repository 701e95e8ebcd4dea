// A TLS 1.2 server on wolfSSL, for trusted_ca_keys and status_request_v2. It echoes one message on descriptor 3.
// It runs in the folder of an iso2 hierarchy.
#include <wolfssl/options.h>

#include <stdio.h>
#include <stdlib.h>
#include <wolfssl/ssl.h>
#include <wolfssl/wolfcrypt/hash.h>

static WOLFSSL *ssl;

static int check(int result, const char *what) {
	if (result <= 0) {
		printf("%s: %d, error %d\n", what, result, ssl ? wolfSSL_get_error(ssl, result) : 0);
		exit(1);
	}
	return result;
}

static int slurp(const char *name, unsigned char **data) {
	FILE *file = fopen(name, "rb");
	check(file != NULL, name);
	*data = malloc(4096);
	return fread(*data, 1, 4096, file);
}

// The library asks for the responses in the order of the chain.
static int respond(void *context, const char *url, int urlSize, unsigned char *request, int requestSize, unsigned char **response) {
	static int asked;
	char name[32];
	sprintf(name, "secc.%d.ocsp", asked++);
	fprintf(stderr, "asked for %s\n", name);
	return slurp(name, response);
}

int main(void) {
	unsigned char data[4096], hash[WC_SHA_DIGEST_SIZE], *root;

	wolfSSL_Init();
	WOLFSSL_CTX *context = wolfSSL_CTX_new(wolfTLSv1_2_server_method());
	check(wolfSSL_CTX_set_cipher_list(context, "ECDHE-ECDSA-AES128-SHA256"), "suite");
	check(wolfSSL_CTX_load_verify_locations(context, "v2g-root.pem", NULL), "root");
	check(wolfSSL_CTX_EnableOCSPStapling(context), "stapling");
	check(wolfSSL_CTX_load_verify_locations(context, "cpo-sub1.pem", NULL), "sub-CA 1");
	check(wolfSSL_CTX_load_verify_locations(context, "cpo-sub2.pem", NULL), "sub-CA 2");
	check(wolfSSL_CTX_use_certificate_chain_file(context, "secc.pem"), "chain");
	check(wolfSSL_CTX_use_PrivateKey_file(context, "secc.key", WOLFSSL_FILETYPE_PEM), "key");
	check(wolfSSL_CTX_SetOCSP_Cb(context, respond, NULL, NULL), "responder");
	ssl = wolfSSL_new(context);
	int size = slurp("v2g-root.der", &root);
	wc_ShaHash(root, size, hash);
	check(wolfSSL_UseTrustedCA(ssl, WOLFSSL_TRUSTED_CA_CERT_SHA1, hash, sizeof hash), "trusted_ca_keys");
	wolfSSL_set_fd(ssl, 3);
	check(wolfSSL_accept(ssl), "handshake");
	check(wolfSSL_write(ssl, data, check(wolfSSL_read(ssl, data, sizeof data), "read")), "write");
	return 0;
}
