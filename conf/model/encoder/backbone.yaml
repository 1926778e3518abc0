name: backbone
architecture: resnet18  # any ResNet, ResNeXt or ConvNeXt of torchvision, such as convnext_tiny
weights: null  # a .safetensors or .pt file; a Hugging Face name, as timm/resnet18.a1_in1k; or torchvision
frozen: true  # train only the layers that read its features
stages: 4  # how many are read: at 4, 8, 16 and 32 pixels
mix_bands: false  # learn a mix of the bands into three, instead of widening the first convolution
