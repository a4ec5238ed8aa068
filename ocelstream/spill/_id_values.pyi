from ocelstream.spill.id_values import IdValues as IdValues
