package simulation

var backupAccidents = []accident{}
