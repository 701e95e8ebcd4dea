// A TLS 1.2 client on Java's JSSE, which asks with status_request_v2 and verifies a response for every certificate.
// Usage: java Vehicle.java PORT, in the folder of an iso2 hierarchy.
import java.io.*;
import java.security.cert.*;
import java.util.*;
import javax.net.ssl.*;

public class Vehicle {
	public static void main(String[] args) throws Exception {
		System.setProperty("jdk.tls.client.enableStatusRequestExtension", "true");
		var root = (X509Certificate) CertificateFactory.getInstance("X.509").generateCertificate(new FileInputStream("v2g-root.der"));
		var checker = (PKIXRevocationChecker) CertPathBuilder.getInstance("PKIX").getRevocationChecker();
		checker.setOptions(EnumSet.of(PKIXRevocationChecker.Option.NO_FALLBACK));
		checker.setOcspResponder(new java.net.URI("file:/nowhere")); // staples or nothing
		var rules = new PKIXBuilderParameters(Set.of(new TrustAnchor(root, null)), null);
		rules.addCertPathChecker(checker);
		var trust = TrustManagerFactory.getInstance("PKIX");
		trust.init(new CertPathTrustManagerParameters(rules));
		var context = SSLContext.getInstance("TLSv1.2");
		context.init(null, trust.getTrustManagers(), null);
		try (var socket = (SSLSocket) context.getSocketFactory().createSocket("127.0.0.1", Integer.parseInt(args[0]))) {
			socket.startHandshake();
			System.out.println("verified " + ((ExtendedSSLSession) socket.getSession()).getStatusResponses().size() + " responses");
			System.out.println(new BufferedReader(new InputStreamReader(socket.getInputStream())).readLine());
		}
	}
}
