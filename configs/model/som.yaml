name: som
_target_: seisml.models.som.SelfOrganizingMap
