package coverage

// outOfScope lists the requirements of ISO 15118-2 that no code of ours answers to, and why.
var outOfScope = []struct {
	name, reason string
	ids          []int
}{
	{"Linux", "IPv6, TCP and UDP are the kernel's", []int{
		14, 16, 17, 26, 29, 37, 38, 39, 40, 41, 42, 45, 46, 47, 49, 50, 52, 54, 55, 57, 58, 59, 60, 61, 62, 63, 64, 65, 73, 74, 75, 76, 79, 721,
	}},
	{"link-local", "the bench uses link-local addresses only, and routes nothing", []int{43, 44, 53, 163, 164, 430, 774}},
	{"back end", "it binds a certificate authority, an operator or a meter's maker", []int{12, 104, 219, 306, 308, 648, 649, 762, 808, 878, 883, 902}},
	{"product", "it is about a product's storage or controls, which a bench replaces with files and settings", []int{870, 874, 882, 892, 897}},
	{"other standard", "it only points to another standard, or to other clauses or tables", []int{
		1, 2, 3, 35, 36, 71, 376, 377, 378, 379, 380, 381, 384, 385, 386, 387, 388, 389, 390, 391, 392, 393, 394, 395, 396, 397, 398,
		399, 400, 401, 414, 415, 638, 643, 644, 659, 660, 661, 662, 663, 664, 665, 666, 668, 760, 843, 850,
	}},
	{"one session", "a run ends with its session, and the next run starts afresh", []int{162, 719, 720, 722, 726, 727, 731, 733}},
}
