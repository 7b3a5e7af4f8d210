# A placeholder. Make the real one outside version control:
#   kubectl create secret generic shop-postgres --from-file=password=FILE
apiVersion: v1
kind: Secret
metadata:
  name: shop-postgres
stringData:
  password: change-me
