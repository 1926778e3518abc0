name: backbone
architecture: resnet18  # or resnet34, resnet50
weights: null  # a local file with that torchvision model's state_dict
frozen: true  # train only the layers before and after it
