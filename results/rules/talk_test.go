package rules

// talk is the state of a script's V2G conversation.
type talk struct{}
