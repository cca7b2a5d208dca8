package simulation

var folderAccidents = []accident{}
