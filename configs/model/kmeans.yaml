name: kmeans
_target_: seisml.models.kmeans.KMeans
