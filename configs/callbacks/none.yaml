early_stopping: null
images: null
