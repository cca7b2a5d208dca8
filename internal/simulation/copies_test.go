package simulation

var copyAccidents = []accident{}
